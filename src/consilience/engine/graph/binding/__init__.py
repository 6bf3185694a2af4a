"""From one statement to blocks: its loops are unrolled into tables, and its expressions become terms."""
