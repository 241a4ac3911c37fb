"""What a reader needs to trust a table, and its forms for a terminal, a notebook and a paper."""
