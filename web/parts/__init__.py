"""What the pages and the API share: the layout, figures, questions and notices."""
