"""Files or data in, results out. This package joins the steps and shapes their results; it holds no finance."""
