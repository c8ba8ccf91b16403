/* A cube cools from T = sin(pi x) sin(pi y) sin(pi z), on a warped mesh, with its walls held at 0.
 * The mode keeps its shape and decays as exp(-3 pi^2 t). No Python is involved:
 *
 *     cc -std=c11 -O3 -fopenmp -Igenerated examples/cooling.c generated/heat_3d.c -lm -o cooling
 *     ./cooling [CELLS_PER_EDGE]
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "heat_3d.h"

#define PI 3.14159265358979323846

static void check(heat_3d_status status)
{
    if (status == HEAT_3D_OK) return;
    fprintf(stderr, "cooling: %s\n", heat_3d_message());
    exit(EXIT_FAILURE);
}

static double mode(const double *x) { return sin(PI * x[0]) * sin(PI * x[1]) * sin(PI * x[2]); }

/* The unit cube in n^3 cells, with its inner points moved. */
static void make_mesh(int64_t n, double *points, int64_t *cells)
{
    const int64_t dy = n + 1, dz = dy * dy;
    const int64_t corners[8] = {0, 1, 1 + dy, dy, dz, 1 + dz, 1 + dy + dz, dy + dz};
    for (int64_t point = 0; point < dy * dz; point++) {
        const int64_t index[3] = {point % dy, point / dy % dy, point / dz};
        const double x[3] = {(double)index[0] / n, (double)index[1] / n, (double)index[2] / n};
        for (int k = 0; k < 3; k++) *points++ = x[k] + 0.05 * mode(x);
        if (index[0] < n && index[1] < n && index[2] < n)
            for (int corner = 0; corner < 8; corner++) *cells++ = point + corners[corner];
    }
}

static double mode_in_cell(const double *points, const int64_t *corners)
{
    double centre[3] = {0};
    for (int corner = 0; corner < 8; corner++)
        for (int k = 0; k < 3; k++) centre[k] += points[3 * corners[corner] + k] / 8;
    return mode(centre);
}

int main(int argc, char **argv)
{
    const int64_t n = argc > 1 ? atoi(argv[1]) : 24;
    if (n < 2 || n > 1000) {
        fputs("usage: cooling [CELLS_PER_EDGE], from 2 to 1000\n", stderr);
        return EXIT_FAILURE;
    }
    const int64_t point_count = (n + 1) * (n + 1) * (n + 1), cell_count = n * n * n;
    double *points = malloc(3 * point_count * sizeof *points);
    int64_t *cells = malloc(8 * cell_count * sizeof *cells);
    double *T = malloc(cell_count * sizeof *T);
    if (!points || !cells || !T) {
        fputs("cooling: there is not enough memory.\n", stderr);
        return EXIT_FAILURE;
    }
    make_mesh(n, points, cells);

    heat_3d *cube;
    check(heat_3d_create(&cube, point_count, points, cell_count, cells));
    check(heat_3d_set_parameter(cube, HEAT_3D_PARAMETER_CONDUCTIVITY, HEAT_3D_ALL, 1));
    check(heat_3d_set_parameter(cube, HEAT_3D_PARAMETER_HEAT_CAPACITY, HEAT_3D_ALL, 1));
    check(heat_3d_set_boundary(cube, HEAT_3D_BOUNDARY_TEMPERATURE, HEAT_3D_ALL));
    check(heat_3d_set_argument(cube, HEAT_3D_ARGUMENT_TEMPERATURE_VALUE, HEAT_3D_ALL, 0));
    for (int64_t cell = 0; cell < cell_count; cell++)
        check(heat_3d_set_initial(cube, HEAT_3D_FIELD_T, cell, mode_in_cell(points, cells + 8 * cell)));

    /* The step is 0.02 h^2, well inside the h^2 / 6 that cubes allow. */
    check(heat_3d_set_up(cube, 0.02 / (double)(n * n)));
    check(heat_3d_step(cube, n * n));
    check(heat_3d_get_output(cube, HEAT_3D_OUTPUT_T, HEAT_3D_ALL, T));

    const double decay = exp(-3 * PI * PI * heat_3d_time(cube));
    double error = 0, loss = 0;
    for (int64_t cell = 0; cell < cell_count; cell++)
        error = fmax(error, fabs(T[cell] - decay * mode_in_cell(points, cells + 8 * cell)));
    for (int64_t number = 0; number < heat_3d_wall_count(cube); number++) {
        heat_3d_wall wall;
        double flux;
        check(heat_3d_get_wall(cube, number, &wall));
        check(heat_3d_get_wall_output(cube, HEAT_3D_WALL_OUTPUT_HEAT_FLUX, number, &flux));
        loss -= flux * wall.area;
    }
    printf("time           %.6f\n", heat_3d_time(cube));
    printf("largest error  %.6f\n", error);
    printf("heat loss      %.6f\n", loss);
    printf("exact loss     %.6f\n", 24 / PI * decay);

    heat_3d_destroy(cube);
    free(points);
    free(cells);
    free(T);
    return EXIT_SUCCESS;
}
