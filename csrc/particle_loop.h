/* The moves of particles.h, and their active sites. replica_loop.h includes this with its macros. */

/* Each of the next three functions makes one move, and gives the copies that it may have absorbed. */
QS_HELPER void QS(apply_pair)(qs_row *rows, qs_triple move, const qs_row *mask, uint32_t creates,
                              uint64_t bits, qs_row *changed) {
    const uint64_t filled = -(uint64_t)creates;
    const uint64_t emptied = ~filled & ~0ull / ((1 << QS_EMPTYING) - 1) << bits % QS_EMPTYING;
    qs_row *a = rows + move.a, *b = rows + move.b, *c = rows + move.c;
    QS(vector) first[QS_PARTS], second[QS_PARTS], third[QS_PARTS];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        const QS(vector) pair = QS_PART(a, part) & QS_PART(b, part) & QS_PART(mask, part);
        const QS(vector) gone = QS_PART(changed, part) = pair & emptied;
        first[part] = QS_PART(a, part) ^ gone, second[part] = QS_PART(b, part) ^ gone;
        third[part] = QS_PART(c, part) | (pair & filled);
    }
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(c, part) = third[part]; /* may be b */
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(b, part) = second[part];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(a, part) = first[part];
}

/* All rows are read before any is written, which is faster. If b is c, the last store counts. */
QS_HELPER void QS(apply_low_pile)(qs_row *rows, size_t stride, qs_triple move, const qs_row *mask,
                                  qs_row *changed) {
    qs_row *a = rows + move.a, *b = rows + move.b, *c = rows + move.c;
    const uint64_t same = -(uint64_t)(move.b == move.c);
    QS(vector) one[3][QS_PARTS], two[3][QS_PARTS];
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        const QS(vector) full = QS_PART(a + stride, part), toppling = full & QS_PART(mask, part);
        const QS(vector) first = toppling & ~QS_PART(b + stride, part);
        one[1][part] = QS_PART(b, part) | toppling;
        two[1][part] = QS_PART(b + stride, part) | (toppling & QS_PART(b, part));
        const QS(vector) had_one = QS_PART(c, part) | (toppling & same);
        const QS(vector) had_two = QS_PART(c + stride, part) | (two[1][part] & same);
        const QS(vector) second = toppling & ~had_two;
        one[2][part] = had_one | toppling, two[2][part] = had_two | (toppling & had_one);
        one[0][part] = QS_PART(a, part) ^ (first & second), two[0][part] = full ^ (first | second);
        QS_PART(changed, part) = toppling;
    }
    QS_UNROLLED for (int site = 0; site < 3; site++) {
        qs_row *row = site == 0 ? a : site == 1 ? b : c;
        QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(row, part) = one[site][part];
        QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) QS_PART(row + stride, part) = two[site][part];
    }
}

/* Returns the new depth. */
QS_HELPER uint32_t QS(apply_pile)(qs_row *rows, size_t stride, const uint32_t depth, qs_triple move,
                                  const qs_row *mask, qs_row *changed) {
    qs_row carried[2], none = {{0}}, any;
    QS_UNROLLED for (int part = 0; part < QS_PARTS; part++) {
        QS(vector) toppling = {0};
        for (uint32_t plane = 1; plane < depth; plane++) toppling |= QS_PART(rows + plane * stride + move.a, part);
        QS(vector) carry = QS_PART(changed, part) = toppling &= QS_PART(mask, part);
        for (uint32_t plane = 1; plane < depth; plane++)
            carry &= QS_PART(rows + plane * stride + move.a, part) ^= carry;
        QS_UNROLLED for (int grain = 0; grain < 2; grain++) {
            qs_row *target = rows + (grain ? move.c : move.b);
            carry = toppling;
            for (uint32_t plane = 0; plane < depth; plane++) {
                const QS(vector) before = QS_PART(target + plane * stride, part);
                QS_PART(target + plane * stride, part) = before ^ carry, carry &= before;
            }
            QS_PART(carried + grain, part) = carry;
        }
        QS_PART(&any, part) = QS_PART(carried, part) | QS_PART(carried + 1, part);
    }
    if (__builtin_expect(!QS(differ)(&any, &none), 1)) return depth;
    for (int part = 0; part < QS_PARTS; part++) {
        QS_PART(rows + depth * stride + move.b, part) |= QS_PART(carried, part);
        QS_PART(rows + depth * stride + move.c, part) |= QS_PART(carried + 1, part);
    }
    return depth + 1;
}

/* The halves of a random word each choose a neighbour, with a bias below degree / 2^32. */
QS_HELPER qs_triple QS(complete)(const qs_particles *particles, qs_move move, uint64_t bits, int rule) {
    const uint32_t *row = particles->neighbours + particles->indptr[move.a];
    const uint64_t degree = particles->indptr[move.a + 1] - particles->indptr[move.a];
    if (rule != QS_PAIRS)
        return (qs_triple){move.a, row[(bits >> 32) * degree >> 32], row[(uint32_t)bits * degree >> 32]};
    const uint32_t other = row[(bits >> 32) * (degree - 1) >> 32], spare = row[degree - 1];
    return (qs_triple){move.a, move.b, other == move.b ? spare : other};
}

/* Moves that have been drawn, with their sites. */
typedef struct {
    QS(batch) batch;
    uint64_t choices[QS_DRAWS];
    uint64_t sites[QS_DRAWS], rest[QS_DRAWS]; /* a and b in the halves of a word, and c */
} QS(triples);

/* Storing a vector at a time lets the loads of several moves overlap. */
QS_HELPER void QS(complete_all)(const qs_move *listed, const qs_particles *particles, QS(triples) *found,
                                int count, int rule) {
    for (int at = 0; at < count; at += 4) {
        qs_four_words sites, rest;
        QS_UNROLLED for (int own = 0; own < 4; own++) {
            const qs_draw drawn = found->batch.drawn[at + own];
            const qs_triple move = QS(complete)(particles, listed[drawn.move], found->choices[at + own], rule);
            sites[own] = move.a | (uint64_t)move.b << 32, rest[own] = move.c;
        }
        *(qs_four_words *)(found->sites + at) = sites, *(qs_four_words *)(found->rest + at) = rest;
    }
}

QS_HELPER uint32_t QS(make_triple)(qs_row *rows, size_t stride, uint32_t depth, const qs_row *masks,
                                   QS(batch) *batch, size_t at, qs_triple move, qs_triple *last, int rule) {
    uint32_t transition;
    const qs_row *mask = QS(mask_of)(batch, at, masks, &transition);
    qs_row changed;
    if (rule == QS_PAIRS) QS(apply_pair)(rows, move, mask, transition, batch->bits[at], &changed);
    else if (rule == QS_LOW_PILES) QS(apply_low_pile)(rows, stride, move, mask, &changed);
    else if (depth == 4) depth = QS(apply_pile)(rows, stride, 4, move, mask, &changed);
    else depth = QS(apply_pile)(rows, stride, depth, move, mask, &changed);
    for (int word = 0; last && word < QS_WORDS; word++)
        for (uint64_t bits = changed.word[word]; bits; bits &= bits - 1)
            last[64 * word + __builtin_ctzll(bits)] = move;
    return depth;
}

QS_HELPER void QS(scatter_by_rule)(const qs_move_table *table, const qs_particles *shared, qs_row *rows,
                                   const qs_row *masks, qs_generators *generators, uint64_t moves,
                                   qs_triple *last, int rule) {
    enum { AHEAD = 4 };
    const qs_particles particles = *shared;
    uint32_t depth = *particles.depth;
    QS(triples) found;
    for (int count; moves; moves -= count) {
        count = moves < QS_DRAWS ? moves : QS_DRAWS;
        QS(draw_batch)(table, generators, &found.batch, count + -count % 8u);
        QS(fill)(generators, found.choices, count);
        QS(complete_all)(table->move, &particles, &found, count, rule);
        for (int at = 0; at < count; at += AHEAD) {
            uint64_t sites[AHEAD], rest[AHEAD];
            QS_UNROLLED for (int own = 0; own < AHEAD; own++)
                sites[own] = found.sites[at + own], rest[own] = found.rest[at + own];
            QS_UNROLLED for (int own = 0; own < AHEAD; own++)
                if (at + own < count)
                    depth = QS(make_triple)(rows, particles.stride, depth, masks, &found.batch, at + own,
                                            (qs_triple){sites[own], sites[own] >> 32, rest[own]}, last, rule);
        }
    }
    *particles.depth = depth;
}

QS_ISA static void QS(scatter)(const qs_move_table *table, const qs_particles *particles, qs_row *rows,
                               const qs_row *masks, qs_generators *generators, uint64_t moves,
                               qs_triple *last) {
#define QS_SCATTER(last, rule) QS(scatter_by_rule)(table, particles, rows, masks, generators, moves, last, rule)
    if (last) QS_SCATTER(last, particles->rule);
    else if (particles->rule == QS_PAIRS) QS_SCATTER(NULL, QS_PAIRS);
    else if (particles->rule == QS_LOW_PILES) QS_SCATTER(NULL, QS_LOW_PILES);
    else QS_SCATTER(NULL, QS_PILES);
#undef QS_SCATTER
}

QS_ISA static void QS(mark)(const qs_particles *particles, uint32_t sites, const qs_row *rows, qs_row *active) {
    const uint32_t depth = *particles->depth, *indptr = particles->indptr;
    for (size_t site = 0; site < sites; site++)
        for (int part = 0; part < QS_PARTS; part++) {
            QS(vector) found = {0};
            for (size_t plane = 1; plane < depth; plane++)
                found |= QS_PART(rows + plane * particles->stride + site, part);
            for (uint32_t at = indptr[site]; particles->rule == QS_PAIRS && at < indptr[site + 1]; at++)
                found |= QS_PART(rows + particles->neighbours[at], part) & QS_PART(rows + site, part);
            QS_PART(active + site, part) = found;
        }
}
