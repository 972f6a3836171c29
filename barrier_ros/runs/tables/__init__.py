"""Tables in text files, as tools and people write them."""
