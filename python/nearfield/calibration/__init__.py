"""The receivers' delays, gains and phases and the antennas' coupling, and measuring them."""
