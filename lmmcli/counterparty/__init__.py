"""What deals will be worth at future dates, and so what each party may owe. See docs/mathematics.md#exposure."""
