"""The RTSP server, and publishing to one."""
