% Writes channels.mat: 10 draws of Rayleigh fading. Runs in MATLAB and in GNU Octave.
Nt = 8; Nb = 2; Ne = 2; M = 32; K = 10;
fading = @(rows, columns, gain_db) ...
    10^(gain_db / 20) * (randn(rows, columns, K) + 1i * randn(rows, columns, K)) / sqrt(2);

H_ab = fading(Nb, Nt, -100);  % Alice to Bob
H_ae = fading(Ne, Nt, -100);  % Alice to Eve
H_ai = fading(M, Nt, -65);    % Alice to the surface
H_ib = fading(Nb, M, -48);    % the surface to Bob
H_ie = fading(Ne, M, -48);    % the surface to Eve
save('-v7', 'channels.mat', 'H_ab', 'H_ae', 'H_ai', 'H_ib', 'H_ie');
