"""The syntax of JPEG: tables, marker segments, and the reading and writing of scans."""
