"""From named arrays to the tagged stream that blocks would carry."""
