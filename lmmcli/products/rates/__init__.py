"""The rates that are observed for each period, and the coupons that are paid on them."""
