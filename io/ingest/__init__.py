"""Sources that keep their own time, and may drop and come back: IP cameras, HTTP streams and sockets."""
