"""What is assumed, as a sum of terms for each outcome; and its posterior at any place."""
