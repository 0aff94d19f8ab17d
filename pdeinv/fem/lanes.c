/* Sparse LDLᵀ of K + sM for four shifts s at once, one in each lane of a vector.
 *
 * A matrix is its lower triangle by columns, each with its diagonal first. Fields are
 * [unknown][column][lane]; a `stride` is the number of columns that an array has in all.
 */
#include <stdint.h>

typedef double lanes __attribute__((vector_size(32), aligned(8)));
typedef int32_t number;

/* Chosen when the library is loaded, so that unlike processors can share a cache. */
#if defined(__x86_64__) && defined(__GLIBC__)
#define KERNEL __attribute__((target_clones("fma", "default")))
#else
#define KERNEL
#endif

/* With a constant `width`, so that its loops unroll and their values stay in registers. */
#define INLINED static inline __attribute__((always_inline))
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)
#define BELOW(p, starts, j) for (number p = (starts)[j] + 1; p < (starts)[(j) + 1]; p++)

static const lanes ZERO = {0, 0, 0, 0};

/* What `width` neighbouring columns, with the same rows from `places` on, take from a later one. */
INLINED void subtract(const number *starts, const number *places, const number *rows,
                      const lanes *l, lanes *restrict work, const int width) {
    lanes weights[4];
    EACH(c, width) weights[c] = l[places[c]] * l[starts[c]];
    EACH(i, starts[1] - places[0]) {
        lanes rest = work[rows[places[0] + i]];
        EACH(c, width) rest -= weights[c] * l[places[c] + i];
        work[rows[places[0] + i]] = rest;
    }
}

/* The diagonal of the result holds D. Row j of L has its entries at `places`, in `columns`.
 * A column is `alike` if its rows below the diagonal are those of the next.
 * `work` is zero before and after. Returns 1 if a pivot is lost to rounding. */
KERNEL int factor(int64_t n, const number *a_starts, const number *a_rows, const number *starts,
                  const number *rows, const number *row_starts, const number *columns,
                  const number *places, const number *alike, const double *k, const double *m,
                  const lanes *shifts, lanes *restrict work, lanes *restrict l) {
    int lost = 0;
    EACH(j, n) {
        for (number p = a_starts[j]; p < a_starts[j + 1]; p++)
            work[a_rows[p]] = k[p] + *shifts * m[p];
        lanes least = 1e-13 * work[j];
        for (number q = row_starts[j]; q < row_starts[j + 1];) {
            int width = 1;
            while (width < 4 && q + width < row_starts[j + 1] && alike[columns[q + width - 1]])
                width++;
#define SOME(width) subtract(starts + columns[q], places + q, rows, l, work, width); break
            switch (width) {
            case 1: SOME(1);
            case 2: SOME(2);
            case 3: SOME(3);
            default: SOME(4);
            }
#undef SOME
            q += width;
        }
        lanes pivot = l[starts[j]] = work[j], inverse = 1 / pivot;
        EACH(lane, 4) lost |= !(pivot[lane] > least[lane]);
        work[j] = ZERO;
        BELOW(p, starts, j) {
            l[p] = work[rows[p]] * inverse;
            work[rows[p]] = ZERO;
        }
    }
    return lost;
}

INLINED void solve_some(int64_t n, const number *starts, const number *rows, const lanes *l,
                        int64_t stride, lanes *restrict x, const int width) {
    lanes row[6];
    EACH(j, n) {
        EACH(c, width) {
            lanes value = x[j * stride + c];
            /* A point source reaches few rows on the way down. */
            if (value[0] || value[1] || value[2] || value[3])
                BELOW(p, starts, j) x[rows[p] * stride + c] -= l[p] * value;
        }
    }
    for (int64_t j = n - 1; j >= 0; j--) {
        lanes inverse = 1 / l[starts[j]];
        EACH(c, width) row[c] = x[j * stride + c] * inverse;
        BELOW(p, starts, j) EACH(c, width) row[c] -= l[p] * x[rows[p] * stride + c];
        EACH(c, width) x[j * stride + c] = row[c];
    }
}

/* In place. */
KERNEL void solve(int64_t n, const number *starts, const number *rows, const lanes *l,
                  int64_t stride, lanes *x) {
#define SOME(width) solve_some(n, starts, rows, l, stride, x + first, width); break
    for (int64_t first = 0; first < stride; first += 6)
        switch (stride - first) {
        case 1: SOME(1);
        case 2: SOME(2);
        case 3: SOME(3);
        case 4: SOME(4);
        case 5: SOME(5);
        default: SOME(6);
        }
}

/* y = (K + sM)x, for the first `count` columns of x. */
KERNEL void multiply(int64_t n, const number *starts, const number *rows, const double *k,
                     const double *m, const lanes *shifts, int64_t count, int64_t stride,
                     const lanes *x, lanes *restrict y) {
    EACH(i, n * count) y[i] = ZERO;
    EACH(j, n) {
        lanes diagonal = k[starts[j]] + *shifts * m[starts[j]];
        EACH(c, count) y[j * count + c] += diagonal * x[j * stride + c];
        BELOW(p, starts, j) {
            lanes entry = k[p] + *shifts * m[p];
            EACH(c, count) {
                y[rows[p] * count + c] += entry * x[j * stride + c];
                y[j * count + c] += entry * x[rows[p] * stride + c];
            }
        }
    }
}

/* Adds the derivatives of Σ yᵀ(K + sM)x, over columns and lanes, in the entries of K and of M. */
KERNEL void by_entries(int64_t n, const number *starts, const number *rows, const lanes *shifts,
                       int64_t count, int64_t stride, const lanes *x, const lanes *y,
                       double *restrict by_k, double *restrict by_m) {
    EACH(j, n) for (number p = starts[j]; p < starts[j + 1]; p++) {
        lanes one = ZERO, other = ZERO;
        EACH(c, count) {
            one += y[rows[p] * count + c] * x[j * stride + c];
            other += y[j * count + c] * x[rows[p] * stride + c];
        }
        lanes both = rows[p] == j ? one : one + other, shifted = both * *shifts;
        by_k[p] += (both[0] + both[1]) + (both[2] + both[3]);
        by_m[p] += (shifted[0] + shifted[1]) + (shifted[2] + shifted[3]);
    }
}

/* y = xw, where w is `stride` by `count`. */
KERNEL void combine(int64_t n, int64_t count, int64_t stride, const lanes *x, const lanes *w,
                    lanes *restrict y) {
    EACH(j, n) EACH(c, count) {
        lanes sum = ZERO;
        EACH(a, stride) sum += x[j * stride + a] * w[a * count + c];
        y[j * count + c] = sum;
    }
}

/* w = xᵀy. */
KERNEL void overlap(int64_t n, int64_t count, int64_t stride, const lanes *x, const lanes *y,
                    lanes *restrict w) {
    EACH(i, stride * count) w[i] = ZERO;
    EACH(j, n) EACH(a, stride) EACH(c, count)
        w[a * count + c] += x[j * stride + a] * y[j * count + c];
}
