"""Today's curves, how they are built from rates or quotes, and the sums of bonds that they value."""
