"""What tags mean, and cutting a stream at them. Nothing here needs GNU Radio."""
