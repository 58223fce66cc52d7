"""What every part needs: errors, progress, files, compiling and dask."""
