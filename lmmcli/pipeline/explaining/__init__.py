"""From one day's marks to the next: the markets in between, their models, and the deals priced in each."""
