# One eight-hour day of a walk-in clinic. It prints the cost: wages, and the patients' hours of waiting.
#
#   awk -v nurses=4 -v arrivals=9 -v seed=1 -f clinic.awk

function exponential(rate) { return -log(1 - 0.999999 * rand()) / rate }

BEGIN {
    srand(seed)
    for (now = exponential(arrivals); now < 8; now += exponential(arrivals)) {
        first = 1
        for (i = 2; i <= nurses; i++) if (free[i] < free[first]) first = i
        start = free[first] > now ? free[first] : now
        waiting += start - now
        free[first] = start + exponential(3)
    }
    print 8 * 30 * nurses + 25 * waiting
}
