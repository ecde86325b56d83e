/* All that one run holds. Python fills these in, and reads their fields from this file. */

/* A function that CasADi generated: (t, y, mode, memory, data, settings) -> its results. */
typedef int Generated(const double **, double **, long long *, double *, int);

/* The controller. With no `respond`, Python sets the inputs. */
typedef struct {
    int follows;          /* whether the inputs depend on the time or the state */
    Generated *respond;   /* -> u, and the rates of the controller's state */
    Generated *sample;    /* -> the memory after any sample that is due */
    Generated *due;       /* -> the time of the next sample */
    Generated *jacobian;  /* -> the entries of the derivative of `respond` by y */
    const double **arguments;
    double **results;
    long long *integers;
    double *work;
} Feedback;

/* The linear system of a Rosenbrock stage; see rodas5p.c. */
typedef struct {
    int timed;                         /* whether the rates depend on the time */
    int inputs;                        /* how many of the unknowns are inputs */
    int entries, feedback_entries;     /* how many there are, and where the feedback's start */
    int by_q, by_a, by_all, cells;     /* where each group of cells ends */
    const int *cell;                   /* the cell that each entry adds to */
    const int *cell_row, *cell_column;
    const Solver *solver;
} Stages;

typedef struct {
    /* The lengths of q, w, the multipliers, u, the margins and the feedback's memory. */
    int size, states, rows, inputs, switches, memories;
    int length, stride;     /* of y, and the same rounded up to a BLOCK */
    int field;              /* the length of a field over the nodes */
    int moving, driven;     /* as in `Assembly` and `Equations` */
    int softened;           /* whether the constraints may lose rank */
    int redundant;          /* whether some repeat the others */
    int floating;           /* a bit for each axis along which the structure floats */
    int piece_count, mass_count, term_count, report_count, report_length;
    int whole_count, loose_count, number_count;
    int corner;             /* where the diagonal of the rows stands among the numbers */
    const Piece *pieces;
    const int *places;      /* where each free coordinate stands in a field */
    const int *whole;       /* the coordinate x of each node that is wholly free */
    const int *loose;       /* the coordinates of the other nodes */
    const int *term_row, *term_column, *term_number;  /* the terms of M, then of Jᵀ */
    const int *report_start, *sample_source;          /* both count from `reports` */
    const double *drawn;    /* a field: the positions as drawn */
    const double *row_scales;
    const Solver *saddle;   /* of [M Jᵀ; J corner] */
    const Stages *stiff;    /* null for the explicit stepper */
    Feedback feedback;
    Frame frame;

    /* The engine's arrays. */
    Settings *settings;
    Clock *clock;
    double *y, *memory, *f, *watch, *interpolant, *sample;

    /* Each row's compliance: in motion, sharp, and soft with every row. In motion it is infinite
     * for a row that repeats others, which so gets no force. */
    const double *in_motion, *sharp, *soft;

    /* Working space. */
    const double *compliance;  /* that of the factors at hand */
    double total_mass[4];
    double *numbers, *stiff_numbers, *entries, *cells, *elimination;
    double *force, *momentum, *by_row, *row_rate, *by_state, *controller_rates;
    double *z, *top, *along_q, *along_v, *gradient, *product, *changes;
    double *stages, *y1, *f1, *probe, *estimate, *drift, *watch1, *fits;
    double *sample_mode, *next_memory, *reports;
} Run;
