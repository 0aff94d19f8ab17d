"""Tables of numbers, from delimited text, Excel, NumPy and MATLAB files."""
