"""One run as one HTML file, which works offline. `page.render` makes it."""
