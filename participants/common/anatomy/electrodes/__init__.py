"""Electrodes on the skin of any anatomy, and the channels that are made of them."""
