// The unit disc with 16 electrodes of angular width pi/16. Electrode l is centred at the angle
// 2 pi l / 16, so electrode_16 lies on the x axis. The cells are smallest at the electrodes'
// edges, where the current density peaks.
DefineConstant[ size = 0.11, edge_size = 0.015 ];
count = 16;
width = Pi / 16;

Point(1000) = {0, 0, 0};
For l In {1:count}
  angle = 2 * Pi * l / count;
  Point(2 * l - 1) = {Cos(angle - width / 2), Sin(angle - width / 2), 0};
  Point(2 * l) = {Cos(angle + width / 2), Sin(angle + width / 2), 0};
EndFor
For i In {1:2 * count}
  Circle(i) = {i, 1000, i % (2 * count) + 1};
EndFor
Curve Loop(1) = {1:2 * count};
Plane Surface(1) = {1};

Field[1] = Distance;
Field[1].PointsList = {1:2 * count};
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g, %g + 0.4 * F1)", size, edge_size);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;

For l In {1:count}
  Physical Curve(Sprintf("electrode_%g", l)) = {2 * l - 1};
EndFor
Physical Curve("insulated") = {2:2 * count:2};
Physical Surface("domain") = {1};
