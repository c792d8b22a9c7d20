"""Packets of any length, over the transport blocks of coded frames. docs/packets.md has the form."""
