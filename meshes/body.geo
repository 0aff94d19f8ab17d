// A cylinder of radius 1 and height 1.5, with two rings of eight electrodes on its side.
// Electrodes 1 to 8 span 0.3 < z < 0.6 and 9 to 16 span 0.9 < z < 1.2. In each ring the l-th is
// centred at the angle 2 pi l / 8, and is pi/8 wide.
DefineConstant[ size = 0.31 ];
count = 8;
width = Pi / 8;
heights[] = {0, 0.3, 0.6, 0.9, 1.2, 1.5};
n = 2 * count;

// Level k has the points and arcs 100 k + 1 ... 100 k + n.
For k In {0:5}
  Point(1000 + k) = {0, 0, heights[k], size};
  For i In {1:n}
    angle = 2 * Pi * Ceil(i / 2) / count + (0.5 - i % 2) * width;
    Point(100 * k + i) = {Cos(angle), Sin(angle), heights[k], size};
  EndFor
  For i In {1:n}
    Circle(100 * k + i) = {100 * k + i, 1000 + k, 100 * k + i % n + 1};
  EndFor
EndFor

side[] = {};
For k In {0:4}
  For i In {1:n}
    Line(1000 + 100 * k + i) = {100 * k + i, 100 * (k + 1) + i};
  EndFor
  For i In {1:n}
    patch = 100 * k + i;
    Curve Loop(patch) = {patch, 1000 + 100 * k + i % n + 1, -(patch + 100), -(1000 + patch)};
    Surface(patch) = {patch};
    side[] += patch;
  EndFor
EndFor
Curve Loop(1000) = {1:n};
Plane Surface(1000) = {1000};
Curve Loop(1001) = {501:500 + n};
Plane Surface(1001) = {1001};
Surface Loop(1) = {side[], 1000, 1001};
Volume(1) = {1};

insulated[] = side[];
For l In {1:2 * count}
  patch = (l <= count ? 100 : 300) + 2 * ((l - 1) % count) + 1;
  Physical Surface(Sprintf("electrode_%g", l)) = {patch};
  insulated[] -= patch;
EndFor
Physical Surface("insulated") = {insulated[]};
Physical Surface("bottom") = {1000};
Physical Surface("top") = {1001};
Physical Volume("domain") = {1};
