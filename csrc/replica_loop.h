/* The replica engine's loop over moves, and its counts. population.h includes this once for each
 * instruction set, with the name QS_SET, vectors of QS_BYTES, the attributes QS_ISA, and QS_TIMES
 * for the product of the low halves of words. A row is handled in parts of one vector each, so every
 * set gives the same bits. */

#define QS_JOIN(name, set) qs_##name##_##set
#define QS_EXPAND(name, set) QS_JOIN(name, set)
#define QS(name) QS_EXPAND(name, QS_SET)
#define QS_PARTS (64 / QS_BYTES)
#define QS_PART(row, part) (((QS(vector) *)(row))[part])
#define QS_HELPER static inline __attribute__((always_inline)) QS_ISA
#define QS_UNROLLED _Pragma("GCC unroll 16")

typedef uint64_t QS(vector) __attribute__((vector_size(QS_BYTES), may_alias));
typedef int32_t QS(counts) __attribute__((vector_size(QS_BYTES), may_alias, aligned(4)));

/* The copies in which a site's digits are these words. */
QS_HELPER QS(vector) QS(matching)(const qs_row *site, int part, const uint64_t *digits, int planes) {
    QS(vector) differs = QS_PART(site, part) ^ digits[0];
    for (int plane = 1; plane < planes; plane++) differs |= QS_PART(site + plane, part) ^ digits[plane];
    return ~differs;
}

QS_HELPER QS(vector) QS(in_state)(const qs_row *site, int part, int state, int planes) {
    uint64_t digits[QS_PLANES] = {0};
    for (int plane = 0; plane < planes; plane++) digits[plane] = -(uint64_t)(state >> plane & 1);
    return QS(matching)(site, part, digits, planes);
}

/* `states` has a bit for each, and never that of the resting one. */
QS_HELPER QS(vector) QS(in_states)(const qs_row *site, int part, uint32_t states, int planes) {
    if (planes == 1) return QS_PART(site, part);
    QS(vector) found = {0};
    for (; states; states &= states - 1) found |= QS(in_state)(site, part, __builtin_ctz(states), planes);
    return found;
}

QS_HELPER void QS(apply_arc)(qs_row *a, const qs_row *b, const qs_row *mask, const qs_transition *rule,
                             int planes) {
    QS(vector) moving[QS_PARTS];
    uint64_t changes[QS_PLANES];
    for (int plane = 0; plane < planes; plane++)
        changes[plane] = planes == 1 ? ~0ull : rule->from[plane] ^ rule->to[plane];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++)
        moving[part] = QS_PART(mask, part) & QS(matching)(a, part, rule->from, planes) &
                       QS(matching)(b, part, rule->by, planes);
    for (int plane = 0; plane < planes; plane++)
        QS_UNROLLED for (int part = 0; part < QS_PARTS; part++)
            QS_PART(a + plane, part) ^= moving[part] & changes[plane];
}

/* Only one direction of an edge can infect at a time, so one move serves both. */
QS_HELPER void QS(apply_edge)(qs_row *a, qs_row *b, const qs_row *mask, uint32_t infects) {
    static const uint64_t to[] = {0, ~0ull};
    QS(vector) first[QS_PARTS], second[QS_PARTS];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        QS(vector) taking = QS_PART(mask, part);
        QS(vector) infected = (QS_PART(a, part) | QS_PART(b, part)) & taking & to[infects];
        first[part] = (QS_PART(a, part) & ~taking) | infected;
        second[part] = QS_PART(b, part) | infected;
    }
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(b, part) = second[part];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(a, part) = first[part];
}

/* The copies in which a count of `digits` binary digits is at least `least`. */
QS_HELPER QS(vector) QS(at_least)(const QS(vector) *count, int digits, uint32_t least) {
    QS(vector) reached = ~(QS(vector)){0};
    for (int digit = 0; digit < digits; digit++) {
        uint64_t needed = -(uint64_t)(least >> digit & 1);
        reached = (count[digit] & reached) | ((count[digit] | reached) & ~needed);
    }
    return least >> digits ? (QS(vector)){0} : reached;
}

QS_HELPER void QS(apply_group)(const qs_group_table *groups, qs_row *rows, qs_move move,
                               const qs_row *mask, qs_rng *rng) {
    const uint32_t *member = groups->members + groups->indptr[move.b];
    const uint32_t size = groups->indptr[move.b + 1] - groups->indptr[move.b];
    const qs_row *source = mask;
    if (groups->infectivity) {
        double highest = 0;
        for (uint32_t at = 0; at < size; at++)
            if (groups->infectivity[member[at]] > highest) highest = groups->infectivity[member[at]];
        uint32_t chosen = member[qs_below(rng, size)];
        if (qs_uniform(rng) * highest >= groups->infectivity[chosen]) return;
        source = rows + chosen;
    }
    const double *chance = groups->chance + groups->first[size], drawn = qs_uniform(rng);
    uint32_t least = 1, beyond = size;
    while (chance[least] <= drawn) least++;
    while (chance[beyond - 1] <= drawn) beyond--;
    const int digits = 32 - __builtin_clz(size);
    for (int part = 0; part < QS_PARTS; part++) {
        QS(vector) firing = {0};
        if (least == 1 && beyond == size) {
            for (uint32_t at = 0; at < size; at++) firing |= QS_PART(rows + member[at], part);
        } else if (least == size - 1) {
            firing = ~firing;
            for (uint32_t at = 0; at < size; at++)
                firing &= QS_PART(rows + member[at], part) | -(uint64_t)(member[at] == move.a);
        } else {
            QS(vector) count[QS_DIGITS];
            for (int digit = 0; digit < digits; digit++) count[digit] = firing;
            for (uint32_t at = 0; at < size; at++) {
                QS(vector) carry = QS_PART(rows + member[at], part);
                for (int digit = 0; digit < digits; digit++) {
                    QS(vector) before = count[digit];
                    count[digit] = before ^ carry, carry &= before;
                }
            }
            firing = QS(at_least)(count, digits, least) & ~QS(at_least)(count, digits, beyond);
        }
        QS_PART(rows + move.a, part) |= firing & QS_PART(mask, part) & QS_PART(source, part);
    }
}

QS_HELPER int QS(differ)(const qs_row *first, const qs_row *second) {
    QS(vector) differs = {0};
    for (int part = 0; part < QS_PARTS; part++) differs |= QS_PART(first, part) ^ QS_PART(second, part);
    uint64_t any = 0;
    for (int word = 0; word < QS_BYTES / 8; word++) any |= differs[word];
    return any != 0;
}

QS_HELPER void QS(fill)(qs_generators *generators, uint64_t *bits, int count) {
    uint64_t(*state)[QS_STREAMS] = generators->streams;
    for (int part = 0; part < QS_PARTS; part++) {
        QS(vector) a = QS_PART(state[0], part), b = QS_PART(state[1], part);
        QS(vector) c = QS_PART(state[2], part), d = QS_PART(state[3], part);
        for (int at = 0; at < count; at += QS_STREAMS) QS_XOSHIRO(QS_PART(bits + at, part), a, b, c, d);
        QS_PART(state[0], part) = a, QS_PART(state[1], part) = b;
        QS_PART(state[2], part) = c, QS_PART(state[3], part) = d;
    }
}

/* The high bits choose the run. Times the golden ratio, all bits give a number that is uniform
 * whatever the run, and that chooses the move. The bits QS_MASK_BITS are left to choose the mask. */
QS_HELPER void QS(draw)(const qs_move_table *table, const uint64_t *bits, qs_draw *drawn, int count) {
    for (int at = 0; at < count; at++) {
        uint64_t rest = bits[at];
        const qs_column *column = table->column + qs_consume(&rest, table->columns);
        uint64_t side = rest >= column->threshold;
        __asm__("" : "+r"(side)); /* keeps it from becoming a branch, which nothing can predict */
        const qs_run_of_moves *run = column->side + side;
        drawn[at].move = run->first + qs_scale(bits[at] * 0x9e3779b97f4a7c15, run->count);
        drawn[at].transition = run->transition;
        drawn[at].mask = bits[at] & QS_MASK_BITS;
    }
}

/* The same from one column, a vector at a time. The bits that choose the move overlap the low ones
 * of those that choose the run, so both runs have to be likely: see qs_move_table. */
QS_HELPER void QS(draw_from_two)(const qs_column *column, const uint64_t *bits, qs_draw *drawn, int count) {
    const qs_run_of_moves low = column->side[0], high = column->side[1];
    const uint64_t threshold = column->threshold / 2;
    const uint64_t origin = low.first | (uint64_t)low.transition << 32;
    const uint64_t other = high.first | (uint64_t)high.transition << 32;
    for (int at = 0; at < count; at += QS_BYTES / 8) {
        QS(vector) own = QS_PART(bits + at, 0), is_low = -(((own >> 1) - threshold) >> 63);
        QS(vector) size = high.count ^ (is_low & (uint64_t)(low.count ^ high.count));
        QS(vector) place = QS_TIMES(own >> 12, size) >> 32;
        QS_PART(drawn + at, 0) =
            (place + (other ^ (is_low & (origin ^ other)))) | (own & (uint64_t)QS_MASK_BITS) << 48;
    }
}

/* Moves that have been drawn, and wait to be made. */
typedef struct __attribute__((aligned(64))) {
    uint64_t bits[QS_DRAWS];
    qs_draw drawn[QS_DRAWS];
    qs_move found[QS_DRAWS];
    qs_row two;
} QS(batch);

QS_HELPER void QS(draw_batch)(const qs_move_table *table, qs_generators *generators, QS(batch) *batch,
                              int count) {
    QS(fill)(generators, batch->bits, count);
    if (table->two_runs) QS(draw_from_two)(table->column, batch->bits, batch->drawn, count);
    else QS(draw)(table, batch->bits, batch->drawn, count);
}

/* The copies that are offered a move of the batch, and the move's transition. */
QS_HELPER const qs_row *QS(mask_of)(QS(batch) *batch, size_t at, const qs_row *masks, uint32_t *transition) {
    const qs_row *mask = (const qs_row *)((const char *)masks + batch->drawn[at].mask);
    *transition = batch->drawn[at].transition;
    if (__builtin_expect(*transition < QS_RARE, 1)) return mask;
    qs_two_of(&batch->two, mask, batch->bits[at]);
    *transition -= QS_RARE;
    return &batch->two;
}

QS_HELPER void QS(make)(const qs_move_table *table, qs_row *rows, qs_row *masks, qs_rng *rng,
                        QS(batch) *batch, size_t at, qs_move move, qs_watch *watch, int form, int planes) {
    uint32_t transition;
    const qs_row *mask = QS(mask_of)(batch, at, masks, &transition);
    const qs_transition *rule = table->transition + transition;
    qs_row *a = rows + (size_t)move.a * planes, *b = rows + (size_t)move.b * planes;
    qs_row saved[QS_PLANES], before, after;
    for (int part = 0; watch && part < QS_PARTS; part++) {
        for (int plane = 0; plane < planes; plane++) QS_PART(saved + plane, part) = QS_PART(a + plane, part);
        if (form == QS_EDGES) QS_PART(saved + 1, part) = QS_PART(b, part);
    }
    if (form == QS_ARCS) QS(apply_arc)(a, b, mask, rule, planes);
    else if (form == QS_EDGES) QS(apply_edge)(a, b, mask, transition);
    else if (transition) QS(apply_group)(&table->groups, rows, move, mask, rng);
    else QS(apply_edge)(a, a, mask, 0);
    if (!watch) return;
    for (int part = 0; watch->seen && part < QS_PARTS; part++) {
        QS_PART(watch->seen + watch->vertex_of[move.a], part) |=
            QS(in_states)(a, part, (2u << table->active) - 2, planes);
        if (form == QS_EDGES) QS_PART(watch->seen + watch->vertex_of[move.b], part) |= QS_PART(b, part);
    }
    for (uint32_t vital = 0; vital < (planes == 1 ? 1 : table->vitals); vital++) {
        for (int part = 0; part < QS_PARTS; part++) {
            QS_PART(&before, part) = QS(in_states)(saved, part, table->vital[vital], planes);
            QS_PART(&after, part) = QS(in_states)(a, part, table->vital[vital], planes);
        }
        if (QS(differ)(&before, &after)) qs_follow(watch, vital, masks, &before, &after, move.a, rule->source);
    }
    if (form == QS_EDGES && a != b && QS(differ)(saved + 1, b))
        qs_follow(watch, 0, masks, saved + 1, b, move.b, rule->source);
}

QS_HELPER void QS(make_all)(const qs_move_table *shared, qs_row *rows, qs_row *masks, qs_rng *rng,
                            QS(batch) *batch, size_t count, qs_watch *watch, int form, int planes) {
    enum { AHEAD = 4 };
    const qs_move_table table = *shared;
    size_t at = 0;
    /* Reading several moves first lets the loads of one start before the stores of the last. */
    for (; !watch && form != QS_GROUPS && at + AHEAD <= count; at += AHEAD) {
        uint64_t move[AHEAD];
        QS_UNROLLED for (int own = 0; own < AHEAD; own++) memcpy(move + own, batch->found + at + own, 8);
        QS_UNROLLED for (int own = 0; own < AHEAD; own++)
            QS(make)(&table, rows, masks, rng, batch, at + own, (qs_move){move[own], move[own] >> 32}, watch,
                     form, planes);
    }
    for (; at < count; at++)
        QS(make)(&table, rows, masks, rng, batch, at, batch->found[at], watch, form, planes);
}

QS_HELPER void QS(make_by_form)(const qs_move_table *table, qs_row *rows, qs_row *masks, qs_rng *rng,
                                QS(batch) *batch, size_t count, qs_watch *watch) {
#define QS_MAKE(form, planes) QS(make_all)(table, rows, masks, rng, batch, count, watch, form, planes)
    if (table->form == QS_EDGES) QS_MAKE(QS_EDGES, 1);
    else if (table->form == QS_GROUPS) QS_MAKE(QS_GROUPS, 1);
    else if (table->planes == 1) QS_MAKE(QS_ARCS, 1);
    else if (table->planes == 2) QS_MAKE(QS_ARCS, 2);
    else if (table->planes == 3) QS_MAKE(QS_ARCS, 3);
    else QS_MAKE(QS_ARCS, 4);
#undef QS_MAKE
}

/* A function of its own has all the registers. */
QS_ISA __attribute__((noinline)) static void QS(make_unwatched)(const qs_move_table *table, qs_row *rows,
                                                                qs_row *masks, qs_rng *rng,
                                                                QS(batch) *batch, size_t count) {
    QS(make_by_form)(table, rows, masks, rng, batch, count, NULL);
}

QS_ISA static void QS(advance)(const qs_move_table *table, qs_row *rows, qs_row *masks,
                               qs_generators *generators, uint64_t moves, qs_watch *watch) {
    const qs_move *const move = table->move;
    const int cached = (size_t)table->sites * table->planes <= QS_CACHED_ROWS;
    QS(batch) batch;
    while (moves && !(watch && !watch->left)) {
        const int count = moves < QS_DRAWS ? moves : QS_DRAWS;
        moves -= count;
        QS(draw_batch)(table, generators, &batch, count);
        QS_UNROLLED for (int at = 0; at < count; at++) batch.found[at] = move[batch.drawn[at].move];
        for (int at = 0; !cached && at < count; at++) {
            __builtin_prefetch(rows + (size_t)batch.found[at].a * table->planes, 1);
            __builtin_prefetch(rows + (size_t)batch.found[at].b * table->planes, 1);
        }
        if (watch) QS(make_by_form)(table, rows, masks, &generators->single, &batch, count, watch);
        else QS(make_unwatched)(table, rows, masks, &generators->single, &batch, count);
    }
}

/* Sixteen sites at a time go through a tree of full adders (Harley and Seal). The rows are padded
 * with resting sites to a multiple of sixteen. */
QS_HELPER void QS(add_up)(const qs_move_table *table, const qs_row *rows, uint32_t states, qs_row *digit,
                          int planes) {
    const int digits = 32 - __builtin_clz(table->sites);
    for (size_t first = 0; first < table->sites; first += 16)
        for (int part = 0; part < QS_PARTS; part++) {
            QS(vector) carry[16];
            QS_UNROLLED for (int at = 0; at < 16; at++)
                carry[at] = QS(in_states)(rows + (first + at) * planes, part, states, planes);
            QS_UNROLLED for (int level = 0; level < 4; level++) {
                QS(vector) sum = QS_PART(digit + level, part);
                QS_UNROLLED for (int at = 0; at < 8 >> level; at++) {
                    QS(vector) a = carry[2 * at], b = carry[2 * at + 1], odd = a ^ b;
                    carry[at] = (a & b) | (sum & odd), sum ^= odd;
                }
                QS_PART(digit + level, part) = sum;
            }
            for (int level = 4; level < digits; level++) {
                QS(vector) before = QS_PART(digit + level, part);
                QS_PART(digit + level, part) = before ^ carry[0], carry[0] &= before;
            }
        }
}

QS_ISA static void QS(count)(const qs_move_table *table, const qs_row *rows, uint32_t states, uint32_t *n) {
    enum { WIDE = QS_BYTES / 4 };
    qs_row digit[QS_DIGITS] = {{{0}}};
    if (table->planes == 1) QS(add_up)(table, rows, states, digit, 1);
    else if (table->planes == 2) QS(add_up)(table, rows, states, digit, 2);
    else QS(add_up)(table, rows, states, digit, table->planes);
    int digits = 32 - __builtin_clz(table->sites);
    while (digits && !QS(differ)(digit + digits - 1, digit + QS_DIGITS - 1)) digits--;
    QS(counts) own_bit;
    for (int at = 0; at < WIDE; at++) own_bit[at] = 1 << at;
    for (int first = 0; first < QS_COPIES; first += 32) {
        QS(counts) sum[32 / WIDE] = {{0}};
        for (int level = digits - 1; level >= 0; level--) {
            QS(counts) bits = (QS(counts)){0} + (int32_t)(digit[level].word[first / 64] >> first % 64);
            QS_UNROLLED for (int at = 0; at < 32 / WIDE; at++)
                sum[at] += sum[at] - ((bits >> at * WIDE & own_bit) == own_bit);
        }
        memcpy(n + first, sum, sizeof sum);
    }
}

QS_HELPER void QS(tally_planes)(const qs_move_table *table, const qs_row *rows, const qs_row *counted,
                                double weight, double *activity, double keep, double *history,
                                int planes) {
    const int active = planes == 1 ? 1 : table->active;
    const qs_row among = *counted;
    int64_t total = 0;
    for (size_t site = 0, sites = table->sites; site < sites; site++)
        for (int state = 1; state <= active; state++) {
            qs_row found;
            for (int part = 0; part < QS_PARTS; part++)
                QS_PART(&found, part) =
                    QS(in_state)(rows + site * planes, part, state, planes) & QS_PART(&among, part);
            QS_UNROLLED for (int half = 0; half < 2; half++) {
                int copies = 0;
                QS_UNROLLED for (int word = 0; word < QS_WORDS / 2; word++)
                    copies += __builtin_popcountll(found.word[half * QS_WORDS / 2 + word]);
                activity[2 * site + half] += weight * copies, total += copies;
            }
            if (history) *history = keep * *history + total, history++;
        }
}

QS_ISA static void QS(tally)(const qs_move_table *table, const qs_row *rows, const qs_row *counted,
                             double weight, double *activity, double keep, double *history) {
    if (table->planes == 1) QS(tally_planes)(table, rows, counted, weight, activity, keep, history, 1);
    else QS(tally_planes)(table, rows, counted, weight, activity, keep, history, table->planes);
}

#include "particle_loop.h"

static const qs_replica_loop QS(loop) = {QS(advance), QS(count), QS(tally), QS(scatter), QS(mark)};

#undef QS_SET
#undef QS_BYTES
#undef QS_ISA
#undef QS_TIMES
