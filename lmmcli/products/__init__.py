"""Terms in, cash flows out. Products know no model, measure or random number."""
