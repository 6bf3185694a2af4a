"""From statements and data to blocks: loops are unrolled into tables of slots, and expressions become terms."""
