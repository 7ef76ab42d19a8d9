"""What the commands beyond the three modules do: bids, group, mask, demo and the 2021 scripts."""
