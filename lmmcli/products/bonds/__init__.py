"""Notes: plain, redeemable or with a target; and their prices and yields on a settlement date."""
