/* Memory bandwidth, for an array that is updated in place: 16 bytes move for each double.
 *
 *     cc -O3 -march=native -fopenmp bandwidth.c -o bandwidth && ./bandwidth DOUBLES
 *
 * Prints one line of JSON.
 */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

enum { PASSES = 10 };

int main(int argc, char **argv)
{
    const long count = argc == 2 ? atol(argv[1]) : 0;
    double *values = count > 0 ? malloc((size_t)count * sizeof *values) : NULL;
    if (!values) {
        fputs("usage: bandwidth DOUBLES, as many as fit in memory\n", stderr);
        return EXIT_FAILURE;
    }
#pragma omp parallel for schedule(static)
    for (long i = 0; i < count; i++) values[i] = (double)i;

    const double started = omp_get_wtime();
    for (int pass = 0; pass < PASSES; pass++) {
#pragma omp parallel for schedule(static)
        for (long i = 0; i < count; i++) values[i] = 0.999 * values[i] + 0.001;
    }
    const double seconds = omp_get_wtime() - started;
    /* Printing a value keeps the compiler from dropping the loops. */
    printf("{\"updates\": %ld, \"stepping\": %g, \"sample\": %g}\n", PASSES * count, seconds, values[count / 2]);
    free(values);
    return EXIT_SUCCESS;
}
