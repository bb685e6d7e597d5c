"""From bytes to cells, and the numbers and dates as they are written in them."""
