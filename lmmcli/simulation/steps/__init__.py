"""A model cut into steps: its times, its draws, its sums of bonds, and the kernel that steps its dynamics."""
