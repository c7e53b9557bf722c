"""From a summary to paragraphs and tables, each worded once for the terminal and the page."""
