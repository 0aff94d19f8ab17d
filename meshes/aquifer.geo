// An invented valley aquifer in UTM metres, about 4.3 km by 2.9 km. Water enters from the
// hills in the east and leaves to a river in the west.
DefineConstant[ size = 110 ];
east = 512000;
north = 5403000;

// The outline, anticlockwise from the south-west, in metres from (east, north).
x[] = {300, 900, 1500, 2200, 2900, 3500, 4000, 4300, 4150, 3800, 3300, 2800, 2100, 1400, 800,
       200, 50, 330, 80};
y[] = {200, 0, 150, 380, 300, 450, 750, 1350, 1900, 2400, 2550, 2480, 2700, 2900, 2750,
       2600, 2000, 1400, 750};
For i In {0:18}
  Point(i + 1) = {east + x[i], north + y[i], 0, size};
EndFor
Spline(1) = {1:3};
Spline(2) = {3:5};
Spline(3) = {5:7};
Spline(4) = {7:10};
Spline(5) = {10:12};
Spline(6) = {12:14};
Spline(7) = {14:16};
Spline(8) = {16:19, 1};

// The two contacts between the zones.
Point(20) = {east + 1250, north + 1000, 0, size};
Point(21) = {east + 1550, north + 2000, 0, size};
Point(22) = {east + 2650, north + 1100, 0, size};
Point(23) = {east + 2950, north + 1800, 0, size};
Spline(9) = {3, 20, 21, 14};
Spline(10) = {5, 22, 23, 12};

Curve Loop(1) = {1, 9, 7, 8};
Curve Loop(2) = {2, 10, 6, -9};
Curve Loop(3) = {3, 4, 5, -10};
For i In {1:3}
  Plane Surface(i) = {i};
EndFor

Physical Curve("river") = {8};
Physical Curve("recharge") = {4};
Physical Curve("no_flow") = {1:3, 5:7};
Physical Surface("floodplain") = {1};
Physical Surface("terrace") = {2};
Physical Surface("fan") = {3};
