// A cylinder in millimetres, as an O-grid of 3,072 hexahedra: gmsh -3 -format msh22 pillbox.geo
radius = 20; length = 30; core = 12.5;
Point(1) = {0, 0, 0};
For k In {0:3}
  c = Cos((2*k + 1)*Pi/4); s = Sin((2*k + 1)*Pi/4);
  Point(10 + k) = {core*c, core*s, 0};
  Point(20 + k) = {radius*c, radius*s, 0};
  Point(30 + k) = {-core*Cos((k + 1)*Pi/2), -core*Sin((k + 1)*Pi/2), 0};
EndFor
For k In {0:3}
  Circle(10 + k) = {10 + k, 30 + k, 10 + (k + 1)%4};
  Circle(20 + k) = {20 + k, 1, 20 + (k + 1)%4};
  Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0:3}
  Curve Loop(1 + k) = {30 + k, 20 + k, -(30 + (k + 1)%4), -(10 + k)};
  Plane Surface(1 + k) = {1 + k};
EndFor
Curve Loop(5) = {10:13};
Plane Surface(5) = {5};
Transfinite Curve{10:13, 20:23} = 9;
Transfinite Curve{30:33} = 7;
Transfinite Surface{1:5};
Recombine Surface{1:5};
Extrude {0, 0, length} { Surface{1:5}; Layers{12}; Recombine; }
Physical Volume("air") = {1:5};
