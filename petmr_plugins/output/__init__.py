"""Result folders, and the pages that show them."""
