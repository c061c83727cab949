function [u, missing] = @name(@arguments) %#codegen
% A controller from wlq. Call it once in each sampling time, and apply u as it is.
%
% In Simulink, paste this into a MATLAB Function block, and give the block that sample time.
% In MATLAB or Octave, `clear @name` starts it again. Every signal is in the plant's own units, with
% nothing subtracted. A reading that is NaN or out of range is predicted, and marked in `missing`.
% With a preview, `setpoint` has a row for each step from now on, and its last row holds.
%
% @about
persistent xc last stage

@constants

y = double(@reading);
missing = ~(isfinite(y) & sensors(1, :)' <= y & y <= sensors(2, :)');

profile = reshape(double(@setpoint), [], numel(origin));
assert(all(isfinite(profile(:))), 'The set point must be finite.');
profile = profile(min(1:rows, size(profile, 1)), :);
r = profile(1, :)' - origin';

% The first state is that of a plant at rest where the first reading shows it.
if isempty(stage)
    at_rest = resting * [r; 1];
    y(missing) = at_rest(missing);
    start = first * [y; zeros(m, 1); r; 1];
    xc = start(1:end - m, :);
    last = start(end - m + 1:end, :);
    stage = 1;
end
predicted = expected * [xc; r; 1];
y(missing) = predicted(missing);

changes = profile(2:rows, :) - profile(1:rows - 1, :);
r = r + preview * reshape(changes', [], 1);
next = theta((stage - 1) * height + (1:height), :) * [y; xc; r; 1];
wanted = next(1:m, :);

% Clip to the limits and the rates, and tell the state. That is the anti-windup.
low = limits(1, :)';
high = limits(2, :)';
rate = limits(3, :)';
last = min(max(last, low), high);
u = min(max(wanted, max(last - rate, low)), min(last + rate, high));
xc = next(m + 1:end, :) + feed * (u - wanted);
last = u;
stage = min(stage + 1, size(theta, 1) / height);
end
