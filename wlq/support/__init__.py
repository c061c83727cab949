"""What every layer needs: checks of input, immutability, memory, paths and display. Private."""
