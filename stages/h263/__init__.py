"""H.263, with the annexes D, E, F, G, I, J, K, S and T. What it shares with H.261 and MPEG-4 is in `hybrid`."""
