"""`halfpel bench link`."""
