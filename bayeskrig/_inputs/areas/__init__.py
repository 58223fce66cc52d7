"""Rows observed over polygons, as weighted means of the surface on the response scale.

A polygon is cut into parts, and the field is sampled at the centre of each. To the rest of the
package the row lies at one of those centres, and the others are sites that have no row.
"""
