"""Networks: edge lists in files and in memory."""
