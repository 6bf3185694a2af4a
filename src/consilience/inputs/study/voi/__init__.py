"""What the columns of draws made elsewhere are for, and what is asked of them."""
