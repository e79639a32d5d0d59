"""What is shown of the result of `lmm explain`."""
