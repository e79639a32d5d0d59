"""When a right can be used, and how it changes a deal's cash flows."""
