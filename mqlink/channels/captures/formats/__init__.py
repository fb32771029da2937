"""One reader for each file format. Each gives a list of `Column`s, and `captures.files` chooses among them."""
