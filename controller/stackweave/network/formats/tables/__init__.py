"""Rows and columns: edge lists, cabling sheets and adjacency matrices, as text or in a workbook."""
