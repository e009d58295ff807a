/* The log-likelihood of Poisson counts from a decaying source over a steady background.
 *
 * Usage: decay INPUT COUNTS
 *   INPUT   three lines: "amplitude A", "lifetime T", "background B"
 *   COUNTS  a time and a count on each line
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void fail(const char *file, const char *problem) {
    fprintf(stderr, "decay: %s: %s\n", file, problem);
    exit(EXIT_FAILURE);
}

static FILE *open_or_fail(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file) fail(path, "cannot open it");
    return file;
}

int main(int argc, char **argv) {
    if (argc != 3) fail("usage", "decay INPUT COUNTS");

    double amplitude, lifetime, background;
    FILE *input = open_or_fail(argv[1]);
    if (fscanf(input, " amplitude %lf lifetime %lf background %lf", &amplitude, &lifetime, &background) != 3)
        fail(argv[1], "expected amplitude, lifetime and background, each with its value");
    if (lifetime <= 0) fail(argv[1], "the lifetime must be positive");

    double time, count, log_likelihood = 0;
    int n_bins = 0;
    FILE *counts = open_or_fail(argv[2]);
    while (fscanf(counts, "%lf %lf", &time, &count) == 2) {
        double expected = amplitude * exp(-time / lifetime) + background;
        log_likelihood += count * log(expected) - expected - lgamma(count + 1);
        n_bins++;
    }
    if (!feof(counts) || n_bins == 0) fail(argv[2], "expected a time and a count on each line");

    printf("log-likelihood = %.17g\n", log_likelihood); /* 17 digits keep all of a double */
    printf("used %d bins\n", n_bins);
    return EXIT_SUCCESS;
}
