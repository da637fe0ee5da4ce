"""What is decided before a picture is coded: its type, its place in coding order, and its quantiser steps."""
