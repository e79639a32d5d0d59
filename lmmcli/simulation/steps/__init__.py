"""A model cut into steps: its times, its sums of bonds, and the kernel that steps its dynamics."""
