"""Text as people save it, and tables whose rows are spread over the ranks."""
