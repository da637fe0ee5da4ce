"""Rate control: the quantiser step of each picture."""
