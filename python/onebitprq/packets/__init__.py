"""Packets of any length, over the transport blocks of coded frames. See docs/packets.md."""
