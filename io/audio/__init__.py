"""Sound on its way into and out of containers. PyAV codes it."""
